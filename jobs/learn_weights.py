"""`icm-spark learn` for spark-submit, on the submitted master and settings.

spark-submit jobs/learn_weights.py --edges PATH --log PATH --output DIR
"""

import sys

from icm_spark.cli import main

if __name__ == "__main__":
    sys.argv.insert(1, "learn")
    main()
