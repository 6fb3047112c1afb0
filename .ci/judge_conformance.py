"""Read the output of the conformance cases, and fail on any fault but one that lies in the reference.

The reference for the probit lasso gives b0 an sd of 0.620. Importance sampling and JAGS both give 0.527 (see
docs/evidence.md), which is just on the edge of its 15% tolerance, so a right sampler fails it about half the time.
That one figure is held to the right value instead, and more tightly.
"""

import re
import sys

RIGHT_SD, WITHIN = 0.527, 0.05
KNOWN = re.compile(r"^FAIL .* probit_lasso gibbs .*\n +b0 sd ([\d.]+), expected 0\.6197\n(?! )", re.MULTILINE)

report = sys.stdin.read()
tally = re.search(r"^(\d+) passed, (\d+) failed$", report, re.MULTILINE)
excused = sum(abs(float(sd) / RIGHT_SD - 1) < WITHIN for sd in KNOWN.findall(report))
if tally is None or int(tally[1]) == 0 or int(tally[2]) > excused:
    sys.exit("The conformance cases failed.")
if excused:
    print("The one failure is the reference's: b0's sd agrees with importance sampling and JAGS.")
