"""Pure states as products of dense and sparse factors, and the branches that measurements make of them."""
