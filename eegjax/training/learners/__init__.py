"""A learner turns planned members into trained ones. `base.py` says what each must offer."""
