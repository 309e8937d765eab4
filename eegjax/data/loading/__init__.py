"""These modules turn a source's recordings into trials.

`load.read_trials` opens the source. `collect` reads its files in turn, `cut` preprocesses each recording and takes its
windows, and `builder` joins those into `Trials`. `given` does the same for trials that the caller passes, and `prepare`
for new data that a trained decoder is to predict.
"""
