"""Hides an optional package from jsonschema, in the tests and in the processes that they start.

The real one builds a grammar of web addresses when it is imported, which takes two seconds of
every Sphinx, Jupyter and nbgrader command. None of them uses it.
"""

raise ImportError("hidden by the tests")
