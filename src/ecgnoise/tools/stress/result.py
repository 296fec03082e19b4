"""What a stress test returns."""

from pathlib import Path

from ecgnoise.errors import EcgNoiseError
from ecgnoise.tools.audit.saving import Destination
from ecgnoise.tools.stress.measurements import StressMeasurements
from ecgnoise.tools.stress.page import stress_page


class StressResult(StressMeasurements):
    """What `stress_test` found. Printing it shows the main figures of each condition.

    A condition is one noise at one SNR. In every table `snr_db` is the SNR in dB as `nst` defines it, and the
    rows of the noise `clean` have none. A fault's rows have a `severity` in its place. Shares run from 0
    to 1.

    Attributes
    ----------
    failures : tuple
        What could not be scored, and is therefore in no table. Each item has the `record`, the `condition`
        and the `cause`.

    Examples
    --------
    >>> import tempfile
    >>> import numpy as np
    >>> from scipy.signal import find_peaks
    >>> import ecgnoise
    >>> def detect(signal, fs):
    ...     return find_peaks(signal, prominence=0.5, wlen=0.1 * fs, distance=0.25 * fs)[0]
    >>> ecg = ecgnoise.simulate(seconds=30).signal[0]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     np.savetxt(f"{folder}/a.csv", ecg)
    ...     np.savetxt(f"{folder}/a.txt", detect(ecg, 250), fmt="%d")
    ...     result = ecgnoise.stress_test(detect, folder, "awgn", [24, 0], reference="txt", fs=250)
    >>> result.table[["record", "noise", "snr_db"]].values.tolist(), result.failures
    ([['a', 'clean', nan], ['a', 'awgn', 24.0], ['a', 'awgn', 0.0]], ())
    """

    def write_report(self, path: str | Path, *, overwrite: bool = False) -> Path:
        """Write the report, a web page.

        Parameters
        ----------
        path : str or path
            A folder, which gets the page with `results.csv`, the figures and the tables; or a file that ends
            in `.html`, for the page alone.
        overwrite : bool
            Also replace files in the folder that are not an earlier report's, such as a `results.csv` of your
            own. Without it they are refused, and nothing is written.

        Returns
        -------
        Path
            The page.

        Examples
        --------
        >>> import tempfile
        >>> import numpy as np
        >>> from scipy.signal import find_peaks
        >>> import ecgnoise
        >>> def detect(signal, fs):
        ...     return find_peaks(signal, prominence=0.5, wlen=0.1 * fs, distance=0.25 * fs)[0]
        >>> ecg = ecgnoise.simulate(seconds=30).signal[0]
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     np.savetxt(f"{folder}/a.csv", ecg)
        ...     np.savetxt(f"{folder}/a.txt", detect(ecg, 250), fmt="%d")
        ...     result = ecgnoise.stress_test(detect, folder, "awgn", [24, 0], reference="txt", fs=250)
        ...     print(result.write_report(f"{folder}/stress.html").name)
        stress.html
        """
        if not self.rows:
            raise EcgNoiseError(f"There are no detections of {self.detector} yet, so there is no report.")
        return Destination(Path(path), "stress", overwrite, self.scanned).write(stress_page(self), self.table)
