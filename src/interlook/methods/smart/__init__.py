"""Treatment regimes in a SMART (Manschot, Laber and Davidian). See docs/methods/smart.md."""
