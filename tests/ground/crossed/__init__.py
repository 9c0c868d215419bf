"""The proving ground's crossed questions, each of which uses two or three features at once.

`cases.py` draws an equation whose answers are known at any time, start and size of noise.
`ways.py` asks it in the ways that the seed picks, and `judging.py` judges every number that comes
back. To add a feature, give it a name in `WAYS` and a few lines in `ways.py`.
"""
