"""What an administrator does to a deployment: backup, restore, accounts and commissioning."""
