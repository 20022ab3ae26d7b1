from pathlib import Path
from typing import ClassVar

from benchopt import BaseDataset
from scipy.io import loadmat


class Dataset(BaseDataset):
    name = "files"
    parameters: ClassVar = {"file": sorted(path.stem for path in Path("files").glob("*.mat"))}

    def get_data(self):
        found = loadmat(f"files/{self.file}.mat")
        rows = found["A"].shape[0] - found["q"].size
        E, b = found["A"][:rows], found["l"].ravel()[:rows]
        return {"P": found["P"], "q": found["q"].ravel(), "E": E, "b": b}
