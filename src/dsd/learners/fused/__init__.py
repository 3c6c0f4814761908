"""The usual networks' rollouts with their gradients written out, which is faster than autograd's.

Tensors here are `[features, n]`. Each part of a state is then one block of memory, and BLAS multiplies small batches
half as fast again. A layer's bias is its matrix's last column, so each input ends in a row of ones. The results are
those of the modules' own `forward`, which is what a subclass gets. `torch.compile` takes over a minute here, and
gains nothing.
"""
