"""Split traffic, site-wide pools and the rules on pools, as a layer over a search that knows none of them.

The kernel routes whole demands to servers. So the layer restates a problem in those terms, and completes the answer.

    layer         where to start reading: the attempts, and the best of them
    sites         a site's pools as one made-up server, on which the search sees them grow
    split_search  the search for split demands, in ever finer parts
    splitting     a split demand as several whole ones, whose routes are joined again
    shares        the best shares on given routes, fewer routes, and shares that can be configured
    completion    from routes to a valid plan, by packing and fallbacks
    packing       how many instances each pool gets, and on which servers
    fallbacks     the routes after each failure, under the rule `survive`
    risk          what the scenarios mean for the pools
    descent       whether each changed route pays, once its pools are packed
    shedding      the smallest changes that relieve a full site
"""
