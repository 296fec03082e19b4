from types import SimpleNamespace

import pytest
from running import SMALL_1D, places, write_folder, write_nstdb

from ecgnoise.cli.main import main
from ecgnoise.grid.loading import load_study


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    """A small 1-D model with its own SNR curve, trained on a folder of files, and its ONNX form."""
    root = tmp_path_factory.mktemp("trained")
    ecgs, data = write_folder(root / "ecgs", 20), write_nstdb(root / "data")
    job = (
        *(*SMALL_1D, "dataset=folder", f"dataset.path={ecgs}", "dataset.per_class=20", f"paths.data={data}"),
        *("train_on=fresh", "test_on=curve_and_all", "test_on.levels_db=[12,-6]", "transform.band=[0.5,40]"),
        *("trainer.max_epochs=12", "trainer.patience=0", "folds_to_run=1", "seed=3"),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ecgnoise.report.page.write_report", lambda study: None)
        with pytest.raises(SystemExit, match="0"):
            main(["train", *job, *places(root)])
    scores = load_study(root / "study").scores
    model = scores[0].cell / "model"
    with pytest.raises(SystemExit, match="0"):
        main(["export", str(model), str(root / "model.onnx")])
    by_test = {one.settings["test_on"]: one.predictions for one in scores}
    return SimpleNamespace(
        root=root, ecgs=ecgs, data=data, model=model, onnx=root / "model.onnx", stored=by_test
    )
