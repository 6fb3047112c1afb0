"""Read data as people save it, bind it to a model, and check it."""

from virdsl.data.binding import bind_data, bind_new_data
from virdsl.data.dataset import Dataset
from virdsl.data.digest import fingerprint

__all__ = ["Dataset", "bind_data", "bind_new_data", "fingerprint"]
