"""From the columns of tables of series to series with the same steps and weather years."""
