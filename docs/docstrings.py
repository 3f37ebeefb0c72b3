"""Gives the reference the docstrings that `help` shows, where the source alone does not tell them."""

import inspect

import griffe

import opspace


class AsHelpShowsThem(griffe.Extension):
    def on_package(self, *, pkg, loader, **_):
        def document(entry, text):
            text = inspect.cleandoc(text)
            # With its parent, the parser can hold the parameters against the signature.
            parent = entry.final_target if entry.is_alias else entry
            entry.docstring = griffe.Docstring(
                text, parent=parent, parser=loader.docstring_parser, parser_options=loader.docstring_options
            )

        for name in opspace.__all__:
            thing, entry = getattr(opspace, name), pkg[name]
            document(entry, getattr(thing, "doc", None) or thing.__doc__)  # a dispatcher's would list all its rules
            for member in entry.members.values() if entry.is_class else ():
                if member.docstring is None and member.is_function and member.name != "__init__":
                    document(member, inspect.getdoc(getattr(thing, member.name)) or "")
