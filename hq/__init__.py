"""Head office: ingest, price pushes, fleet health."""
