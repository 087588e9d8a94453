"""From input rows to a walk: clean edges, degrees, conductances, components and node lists."""
