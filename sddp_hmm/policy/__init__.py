"""The saved policy: its file, decisions and exports."""
