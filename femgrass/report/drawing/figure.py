"""A matplotlib figure that needs no pyplot."""

import io

from matplotlib.figure import Figure


class Picture(Figure):
    """A notebook shows a plain `Figure` only after pyplot has started its backend; this one shows itself."""

    def _repr_png_(self) -> bytes:
        self.savefig(file := io.BytesIO(), format="png")
        return file.getvalue()
