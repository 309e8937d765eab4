"""Plain BaseNet, trained as by Wimpff et al., on a folder of your files.

    eegjax train --config own_data --config.data.path=FOLDER

The simplest folder holds SUBJECT_train.npz and SUBJECT_test.npz with X (trials, channels, samples), y and sfreq.
`eegjax inspect FOLDER` prints the keys that other files need. Each window is detrended and scaled. It is filtered only
if you set preprocess.band; the paper's filter is --config.preprocess.band=None,40.
"""

import eegjax


def get_config():
    return eegjax.default_config()
