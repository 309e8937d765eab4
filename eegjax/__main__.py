import sys

from eegjax.main import main

sys.exit(main())
