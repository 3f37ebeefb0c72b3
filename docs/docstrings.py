"""Gives the reference the docstrings that `help` shows, with their examples marked as code."""

import inspect
import re

import griffe

import opspace


class AsHelpShowsThem(griffe.Extension):
    def on_package(self, *, pkg, **_):
        for name in opspace.__all__:
            thing, entry = getattr(opspace, name), pkg[name]
            text = getattr(thing, "doc", None) or thing.__doc__  # a dispatcher's would list all its rules
            entry.docstring = griffe.Docstring(re.sub(r"(?ms)^>>> .*", r"```pycon\n\g<0>\n```", inspect.cleandoc(text)))
            for member in entry.members.values() if entry.is_class else ():
                if member.docstring is None and member.is_function and member.name != "__init__":
                    member.docstring = griffe.Docstring(inspect.getdoc(getattr(thing, member.name)) or "")
