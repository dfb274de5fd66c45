# Half of the Hellos that should close the gate leave that to the next heartbeat or Hello.
# Caught by: random 10000: duplicates outlast their cause
/supersedes = table_is_superseded/{n;s/table_set_deadline(table, gate, now)/if (!table->self.eligible || now < gate->closed_until || now % 2000 < 1000) &/}
