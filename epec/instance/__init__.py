"""Instance files, and what a model family builds on: its schema, its problem and its registration."""

from epec.instance.family import Family, Figures, Problem
from epec.instance.loading import Instance, load
from epec.instance.point import Point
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
    "load",
    "suggest",
]
