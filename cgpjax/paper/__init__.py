"""The plants, tables, figures and claims of Cao, Lai & Alam."""
