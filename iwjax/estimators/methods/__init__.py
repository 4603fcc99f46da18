"""The methods of estimation: what each minimises or solves."""
