"""Write the tutorial's made-up mobile core: four sites, ten servers and two services."""

from pathlib import Path

from pipelines.errors import CommandError

_SHIPPED_FILES = Path(__file__).with_name("files")


def write_example(folder: Path) -> list[str]:
    """Write the example's files, and return their names. Nothing is written if one of them is there already."""
    from pipelines.example.traffic import made_up_traffic

    files = {path.name: path.read_text(encoding="utf-8") for path in _SHIPPED_FILES.iterdir()}
    files["traffic.csv"] = made_up_traffic().to_csv(index=False, lineterminator="\n")

    names = sorted(files)
    for name in names:
        if (folder / name).exists():
            raise CommandError(f"{folder / name} exists, and the example would replace it. Name a new folder.")

    folder.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    return names
