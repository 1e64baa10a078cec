"""The simulations behind docs/validation.md. Usage: make validation"""
