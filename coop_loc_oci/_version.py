"""The package's version. It is declared in package.xml, where ROS requires it."""

from importlib import metadata
from pathlib import Path
from xml.etree import ElementTree


def version() -> str:
    """The version of the source tree that this runs from, or else of the installed package."""
    manifest = Path(__file__).parent.with_name("package.xml")
    declared = ElementTree.parse(manifest).findtext("version") if manifest.is_file() else None
    return declared or metadata.version("coop_loc_oci")
