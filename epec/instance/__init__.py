"""Instance files, and what a model family builds on: its schema, its problem and its registration."""

from epec.instance.family import Family, Figures, Problem
from epec.instance.loading import Instance, bundled, load
from epec.instance.point import Point, read_point
from epec.instance.schema import Extended, Fault, Name, Number, Row, Schema, Section, suggest

__all__ = [
    "Extended",
    "Family",
    "Fault",
    "Figures",
    "Instance",
    "Name",
    "Number",
    "Point",
    "Problem",
    "Row",
    "Schema",
    "Section",
    "bundled",
    "load",
    "read_point",
    "suggest",
]
