"""How much of a region's live estimate leaks in from distant cortex, on the template head.

python benchmarks/leakage.py
"""

from rtsource.core.preprocessing import Preprocessing
from rtsource.core.signal import Signal
from rtsource.methods.sources.branches import plan_sources
from rtsource.methods.sources.settings import KalmanSettings
from rtsource.pipeline.branch import Cap
from rtsource.simulate.participant import CAP_64

REGIONS = ("lateraloccipital_lh", "precentral_lh", "precuneus", "insula_lh", "amygdala_rh")
CAP_19 = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


def leakages(channels):
    cap = Cap(
        name="cap",
        eeg=Signal(500.0, channels),
        other_channels=(),
        positions=None,
        cleaning=Preprocessing(channels=channels),
    )
    return plan_sources(cap, KalmanSettings(regions=REGIONS)).about["leakage"]


if __name__ == "__main__":
    for channels in (CAP_64, tuple(CAP_19.split())):
        print(f"{len(channels)} electrodes")
        for region, share in leakages(channels).items():
            print(f"  {region}: {share:.0%}")
