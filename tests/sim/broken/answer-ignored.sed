# An answer does not keep a router from covering behind a switch that hides copies.
# Caught by: partial 3000: duplicates outlast their cause
s/^\t\ttree_answer(look->link, name);//
