from epec.driver.subject import Subject

Posed = Subject.of_instance
