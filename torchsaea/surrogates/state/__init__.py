"""How a fit follows torch's conventions: `state_dict`, `load_state_dict`, `parameters`, `.to()` and `deepcopy`.

Torch expects a module to have all its tensors, in their final shapes, when it is made. A surrogate does not: they
appear in `fit`, and their shapes depend on the data.

    products   How a model holds what its fit computes
    header     The entry of a `state_dict` that says what was saved
    loading    Saving a fit, and giving a model the tensors of a saved one
"""
