"""All that waits for a person: held bills, alerts, problems and the rest."""
