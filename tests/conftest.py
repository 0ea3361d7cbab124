import os

from alm_ph.parallel import THREAD_SETTINGS

for setting in THREAD_SETTINGS:
    os.environ.setdefault(setting, "1")
