"""The proving ground: equations drawn at random, with answers that are found without simulation.

``python -m tests.ground FIRST COUNT`` runs `Model.estimate` on that many seeds, and counts how it
did. A seed gives one problem. To add a family, write a function from a NumPy generator to a
`Problem`, and list it in `families.py`.
"""
