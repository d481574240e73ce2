"""An IMU and GNSS filter with certified bounds on its true error covariance."""

from pkgutil import extend_path

# The generated `msg` and `srv` packages may live in another folder of the same name.
__path__ = extend_path(__path__, __name__)
__version__ = "0.2.0"
