"""Step one: the wavelet variance, estimated once and with no model."""
