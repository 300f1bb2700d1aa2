"""Fill the compiler's cache with the kernels that most tests need.

python -m scripts.compile_kernels
"""

import rtsource

CAP = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


def main() -> None:
    raw, _ = rtsource.simulate_raw(40, channels=CAP.split())
    model = rtsource.train_amica(raw, 2, max_iter=5)
    rtsource.replay(raw, amica=model)
    rtsource.replay(raw, "theta-alpha")
    print("The kernels are compiled.")


if __name__ == "__main__":
    main()
