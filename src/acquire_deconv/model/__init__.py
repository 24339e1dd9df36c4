"""The problem and the linear operators it can be built on."""

from acquire_deconv.model._convolution import Convolution
from acquire_deconv.model._operators import MatrixOperator, Operator
from acquire_deconv.model._problem import Problem

__all__ = ["Convolution", "MatrixOperator", "Operator", "Problem"]
