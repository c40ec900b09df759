"""From pandas to arrays and back: validation, calendars, and panels cut into batches.

The words that this layer uses:

- A *panel* is any number of series, numbered in order of first appearance.
- An *axis* is a way to count time, such as by months or by weekdays. It reads a date as
  a whole *tick* and a *delay* after that tick. Noon on 15 March is the tick of March
  and a delay of 14.5 days.
- A series' *calendar* is its regular grid of dates: an axis, one delay, and a *stride*,
  which is the number of ticks from one date to the next.
- A *step* counts dates of that grid from the series' own last one, which is step 0.
- A *slot* is a time of the week, such as Monday 09:00. It is *closed* if the series
  never has a value there, or if it has *abandoned* the slot.
- Rows keep their dates as ``dates[codes]``, where `dates` are distinct. Date arithmetic
  is slow, and in a panel there are far fewer distinct dates than rows.
- The argument `like` is an index that holds the data's earliest date. New dates take
  its type, time zone and unit.
- The argument `role` is what the user calls an input, such as "y" or "X", for messages.
"""
