"""From the declared game to explicit conditions: the followers' KKT system, MPECs and the penalty NLP."""
