"""The quark modes that wind round the time direction, which carry all the dependence on θ."""
