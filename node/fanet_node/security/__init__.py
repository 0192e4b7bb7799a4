"""The mesh key. docs/security.md says what it protects."""
