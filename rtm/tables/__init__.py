"""Reading measured data, from files and from memory, into times and values. Nothing doubtful is guessed.

reading.py is the way in. A text file is split into records (records.py), its first
lines show how it is laid out (layout.py, columns.py), and its cells become numbers and dates (numbers.py, dates.py).
Each line is either taken, refused, or entered in the account of what was skipped (skipping.py).
"""
