"""The files that torchsaea init copies."""
