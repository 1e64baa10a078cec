"""The audit trail: keys, signatures, ledger, filing and verification."""
