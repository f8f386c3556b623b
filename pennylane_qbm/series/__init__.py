"""Classical approximation: quadratures, stencils and fitted series. It knows no circuits."""
