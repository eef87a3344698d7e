"""Joint decomposition."""

from jdnlp.methods.monolith import monolith

jd1 = jd2 = monolith
