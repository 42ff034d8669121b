"""The bundled studies. They are installed as data, under `sweep.bundled_studies`."""
