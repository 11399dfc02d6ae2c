"""Journeys on the roads, with their times: from traces, from origins and destinations, or estimated."""
