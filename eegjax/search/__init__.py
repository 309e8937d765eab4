"""`model.name=auto` tries candidates on the training trials, and blends the good ones. Start with `learner.py`."""
