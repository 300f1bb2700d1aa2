"""Train the models that the demo shows on its usual cap, and put them into the package.

    python -m scripts.make_demo_models

Run it after changing a trainer, a model's format or the simulated participant.
"""

from rtsource.methods.demo import READY_MADE, demo_data
from rtsource.methods.registry import method_of_model, model_kinds
from rtsource.simulate.participant import CAP_64


def main() -> None:
    data = demo_data(CAP_64)
    READY_MADE.mkdir(exist_ok=True)
    for kind in model_kinds():
        model = method_of_model(kind).demo_model(data)
        if model is not None:
            path = READY_MADE / f"{kind}.npz"
            model.save(path)
            print(f"{path.name}: {path.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
