"""What MkDocs needs in order to make a site of pages that are written as plain Markdown."""

from __future__ import annotations

import ast
import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
MODULES = ("functionals", "law", "jax", "diffrax", "dask", "torchsde", "sdeint", "device")
FORMULA = re.compile(r'(<(?:span|div) class="arithmatex">)\\([(\[])(.*?)\\[)\]]</', re.DOTALL)


def public_names() -> list[str]:
    tree = ast.parse((ROOT / "levygpu" / "__init__.py").read_text(encoding="utf-8"))
    (listed,) = (
        node.value
        for node in tree.body
        if isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "__all__"
    )
    return [name for name in ast.literal_eval(listed) if name not in MODULES]


def reference() -> dict[str, str]:
    names = sorted(public_names(), key=lambda name: (name[0].isupper(), name))
    pages = {"levygpu": "\n\n".join(f"::: levygpu.{name}" for name in names)}
    options = "    options:\n      show_root_heading: false\n      show_root_toc_entry: false"
    pages |= {f"levygpu.{name}": f"::: levygpu.{name}\n{options}" for name in MODULES}
    return {f"reference/{name}.md": f"# {name}\n\n{text}\n" for name, text in pages.items()}


def on_config(config: Any) -> None:
    config.nav.insert(-1, {"Reference": list(reference())})


def on_files(files: Files, config: Any) -> None:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    pages = {"index.md": readme.replace("](docs/", "]("), **reference()}
    for path in (ROOT / "examples").glob("*.py"):
        source = path.read_text(encoding="utf-8")
        pages[f"examples/{path.stem}.md"] = f"# {path.name}\n\n```python\n{source}```\n"
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))


def on_page_markdown(markdown: str, **context: Any) -> str:
    markdown = re.sub(r"\[([^]]+)\]\((?:LICENSE|C[A-Z]+\.\w+)\)", r"\1", markdown)  # not pages
    return re.sub(r"\]\((?:\.\./)?(examples/\w+)\.py\)", r"](\1.md)", markdown)


def on_page_content(content: str, **context: Any) -> str:
    """Formulas become MathML, which a browser sets with no script."""

    def typeset(found: re.Match[str]) -> str:
        display = "block" if found[2] == "[" else "inline"
        return f"{found[1]}{convert(html.unescape(found[3]), display=display)}</"

    return FORMULA.sub(typeset, content)
