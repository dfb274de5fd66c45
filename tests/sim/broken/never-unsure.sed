# A DR that hears nobody is as sure of itself as any other.
s/doubt->active = true/doubt->active = false/
