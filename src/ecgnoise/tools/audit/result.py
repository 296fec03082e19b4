"""What an audit returns."""

from pathlib import Path

from ecgnoise.tools.audit.measurements import AuditMeasurements
from ecgnoise.tools.audit.page import audit_page
from ecgnoise.tools.audit.saving import Destination


class AuditResult(AuditMeasurements):
    """What `audit` found. Printing it shows the macro F1 in each condition.

    Examples
    --------
    >>> import numpy as np
    >>> import ecgnoise
    >>> signals = [ecgnoise.clean(ecgnoise.simulate(label).signal, 250) for label in ("Normal", "AF")]
    >>> def guess(batch):
    ...     return np.full((len(batch), 2), 0.5)
    >>> result = ecgnoise.audit(guess, signals, [0, 1], 250, noises=["awgn"], snr_db=[6])
    >>> result.table.query("metric == 'accuracy'")[["noise", "snr_db", "value"]].values.tolist()
    [['clean', nan, 0.5], ['awgn', 6.0, 0.5]]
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
        >>> import ecgnoise
        >>> signals = [ecgnoise.clean(ecgnoise.simulate(label).signal, 250) for label in ("Normal", "AF")]
        >>> def guess(batch):
        ...     return np.full((len(batch), 2), 0.5)
        >>> result = ecgnoise.audit(guess, signals, [0, 1], 250, noises=["awgn"], snr_db=[6])
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(result.write_report(folder).name)
        report.html
        """
        return Destination(Path(path), "audit", overwrite, self.scanned).write(audit_page(self), self.table)
